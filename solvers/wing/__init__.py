"""The AGARD 445.6 wing in transonic flow: a fluid and a structure program, coupled in one MPI world."""
