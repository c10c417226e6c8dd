"""`codegen.fit`: parameters and initial states from whole experiments."""
