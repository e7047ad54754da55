py.extension_module(
  'solver',
  'solver.pyx',
  cython_args: cython_args,
  dependencies: kernels,
  install: true,
  subdir: 'lrhb/_methods/bopt',
)
