"""Random inputs, their nodes and orthonormal polynomials. It knows nothing of plasmas."""
