project(
  'lrhb',
  'c',
  meson_version: '>=1.3',
  default_options: ['c_std=gnu11,c11'],
)

py = import('python').find_installation(pure: false)
build_py = meson.is_cross_build() ? find_program('python3', native: true) : py  # it runs Cython
cc = meson.get_compiler('c')
is_windows = host_machine.system() == 'windows'
if cc.get_id() == 'msvc'
  error('The vector passes use GNU vector types, which MSVC lacks. Install Clang and set CC=clang-cl.')
endif

subdir('cython_src')
subdir('lrhb')
if not is_windows
  subdir('cython_src/link')
endif

modules = {}  # the folder of each
sources = ['meson.build', '_vectors/rotations.pxd']
foreach folder, names : compiled
  foreach name : names
    modules += {name: 'lrhb' / folder}
    sources += [folder / name + '.pyx', folder / name + '.pxd']
  endforeach
endforeach

# From Cython to C. A debug build keeps the checks that a release build has no time for.
checks = get_option('debug') ? 'True' : 'False'
cython_args = [
  '-3',
  '--fast-fail',
  '-I' + meson.project_source_root(),
  '-Xcdivision=True,cpow=True,wraparound=False,auto_pickle=False,embedsignature=True,embedsignature.format=clinic,binding=False,emit_code_comments=False',
  '-Xboundscheck=@0@,nonecheck=@0@,initializedcheck=@0@'.format(checks),
]
utilities = '_cython_utilities'  # what Cython would otherwise repeat in each module
c_files = {
  utilities: custom_target(
    output: utilities + '.c',
    command: [build_py, '-P', '-m', 'cython', cython_args, '--generate-shared=@OUTPUT@'],
  ),
}
batches = 2
foreach batch : range(batches)
  names = []
  inputs = []
  outputs = []
  foreach i : range(batch, modules.keys().length(), batches)
    name = modules.keys()[i]
    names += name
    inputs += modules[name] / name + '.pyx'
    outputs += name + '.pyx.c'
  endforeach
  translated = custom_target(
    'cython_@0@'.format(batch),
    input: inputs,
    output: outputs,
    depfile: 'cython_@0@.d'.format(batch),
    command: [build_py, translate, '@OUTDIR@', '@DEPFILE@', '@INPUT@', '--', cython_args, '--shared=lrhb.' + utilities],
  )
  foreach i : range(names.length())
    c_files += {names[i]: translated[i]}
  endforeach
endforeach
modules += {utilities: 'lrhb'}

# From C to objects, in one target for each level of optimisation, so that they share the precompiled header.
# -O2 takes 60% longer over Cython's C, and gains only on long loops over small matrices. -O1 borrows a few flags.
levels = {'1': {}, '2': {}}
foreach name, folder : modules
  level = folder.endswith('subspaces') or folder.endswith('quasi_newton') ? '2' : '1'
  levels += {level: levels[level] + {name: c_files[name]}}
endforeach
speed_args = cc.get_supported_arguments(
  '-fstrict-aliasing', '-foptimize-sibling-calls', '-fipa-ra', '-fpeephole2', '-ftree-pre', '-fcaller-saves',
)
numpy_headers = run_command(py, '-c', 'import numpy; print(numpy.get_include())', check: true).stdout().strip()
objects = {}
foreach level, members : levels
  inputs = []
  foreach name, c_file : members
    inputs += c_file
  endforeach
  together = static_library(
    'modules_O' + level,
    inputs,
    c_pch: is_windows ? [] : 'cython_src/prelude.h',  # clang-cl's would have to be linked into each module
    c_args: isa_args + call_args + speed_args + [
      '-I' + numpy_headers,
      '-DNPY_NO_DEPRECATED_API=NPY_2_0_API_VERSION',
      '-DNPY_TARGET_VERSION=NPY_2_0_API_VERSION',
    ],
    include_directories: include_directories('cython_src'),
    dependencies: py.dependency(),
    gnu_symbol_visibility: 'hidden',
    override_options: ['optimization=' + (get_option('debug') ? '1' : level)],
    build_by_default: false,
  )
  foreach name, c_file : members
    objects += {name: together.extract_objects(c_file)}
  endforeach
endforeach

system_libraries = [dependency('threads'), cc.find_library('m', required: false)]
if cc.get_id() == 'clang-cl'  # __builtin_cpu_supports lives there, and Microsoft's linker is not told
  builtins = run_command(cc.cmd_array(), '/clang:--rtlib=compiler-rt', '/clang:-print-libgcc-file-name', check: true)
  system_libraries += declare_dependency(link_args: builtins.stdout().strip())
endif
foreach name, folder : modules
  py.extension_module(
    name,
    objects: objects[name],
    link_with: kernel_libraries,
    dependencies: system_libraries,
    install: true,
    subdir: folder,
  )
endforeach

custom_target(
  output: 'sources.py',
  depfile: 'sources.d',
  command: [build_py, '-B', digest, meson.project_source_root(), '@OUTPUT@', '@DEPFILE@'],
  install: true,
  install_dir: py.get_install_dir() / 'lrhb/_saving',
  install_tag: 'python-runtime',
)

install_subdir('lrhb', install_dir: py.get_install_dir(), install_tag: 'python-runtime', exclude_files: sources)
