"""Convolution quadrature, which steps any sum of terms on a uniform grid."""
