foreach name : ['cache', 'model', 'polyhedra']
  py.extension_module(
    name,
    name + '.pyx',
    cython_args: cython_args,
    dependencies: kernels,
    install: true,
    subdir: 'lrhb/_methods/gss',
  )
endforeach
