project(
  'lrhb',
  'c',
  'cython',
  meson_version: '>=1.3',
  default_options: ['c_std=gnu11'],
)

fs = import('fs')
py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
if cc.get_id() == 'msvc'
  error('The vector passes use GNU vector types: build with GCC or Clang (clang-cl on Windows).')
endif

numpy_headers = run_command(py, '-c', 'import numpy; print(numpy.get_include())', check: true).stdout().strip()

# A debug build keeps the checks that a release build has no time for.
checks = get_option('debug') ? 'True' : 'False'
cython_args = [
  '-3',
  '-I' + meson.project_build_root(),
  '-Xcdivision=True,cpow=True,wraparound=False,auto_pickle=False,embedsignature=True,binding=False,emit_code_comments=False',
  '-Xboundscheck=@0@,nonecheck=@0@,initializedcheck=@0@'.format(checks),
]

subdir('cython_src/passes')
kernels = declare_dependency(
  link_with: kernel_libraries,
  include_directories: include_directories('cython_src/passes'),
  dependencies: [dependency('threads'), cc.find_library('m', required: false)],
  compile_args: isa_args + [
    '-I' + numpy_headers,
    '-DNPY_NO_DEPRECATED_API=NPY_2_0_API_VERSION',
    '-DNPY_TARGET_VERSION=NPY_2_0_API_VERSION',
    '-fno-math-errno',
    get_option('debug') ? '-O1' : '-O2',  # -O3 makes Cython's output slow to compile, and no faster
  ],
)

build_files = []
foreach folder : ['_core', '_methods/bopt', '_methods/gss', '_methods/lrhb', '_methods/pdproj']
  subdir('lrhb' / folder)
  build_files += folder / 'meson.build'
endforeach

install_subdir('lrhb', install_dir: py.get_install_dir(), install_tag: 'python-runtime', exclude_files: build_files)
