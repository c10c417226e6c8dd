"""Problems from reaction networks, SBML files and Cantera mechanisms."""
