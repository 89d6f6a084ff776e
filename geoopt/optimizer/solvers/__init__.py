"""SCIP, CBC and HiGHS behind one interface."""
