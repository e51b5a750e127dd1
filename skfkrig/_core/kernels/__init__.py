"""Correlation over the inputs, with its warps, its additive part and the trend terms.

- `kinds`: the kinds of input, and where each one's columns lie in the kernel's matrix Z.
- `profiles`, `correlation`: the correlation functions, and their matrices and gradients.
- `additive`: a sum of one-input processes, which a kernel may include.
- `sharp`, `index`: narrow one-input effects, and a learnt further input, which it may include too.
- `warp`, `log_scale`, `output_warp`: maps of an input or an output that make it more stationary.
- `parameters`, `vector`: the covariance parameters, by name and as one vector.
- `shared_errors`: the noise of rows that have the error of another row.
- `changes`: a kernel's derivatives in those parameters, applied to one vector.
- `trends`: main effects in orthogonal coding, and their products.
"""
