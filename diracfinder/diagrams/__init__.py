"""Phase diagrams: the curves of events in two parameters, and the regions between them."""
