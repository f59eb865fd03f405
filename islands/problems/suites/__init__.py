"""The benchmark suites: CEC 2014, cuROB and BBOB."""
