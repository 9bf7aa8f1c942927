"""The denoising methods, one to a folder with its kernels. docs/methods.md explains them."""
