"""The files of Wannier90 and WannierTools."""
