translate = files('translate.py')
digest = files('digest.py')
call_args = cc.get_supported_arguments('-fno-math-errno', '-fno-plt')

# Each kernel file is compiled once for each instruction set; runner.c chooses at run time.
kernel_sources = files('basis_passes.c', 'conjugate_passes.c', 'point_passes.c', 'small_matrices.c')

instruction_sets = {'plain': []}
isa_args = []
if host_machine.cpu_family() == 'x86_64'
  isa_args = ['-DLRHB_X86']
  instruction_sets += {
    'avx2': ['-DBUILD_AVX2', '-mavx2', '-mfma'],
    'avx512': ['-DBUILD_AVX512', '-mavx512f', '-mavx512dq', '-mfma'],
  }
endif

# On Windows GCC spills vectors to a stack that it cannot align for them (its bug 54412).
spill_args = []
if is_windows and host_machine.cpu_family() == 'x86_64' and cc.get_id() == 'gcc'
  spill_args = ['-Wa,-muse-unaligned-vector-move']
endif

kernel_libraries = [
  static_library('runner', 'runner.c', 'clipping.c', c_args: isa_args + call_args, gnu_symbol_visibility: 'hidden'),
]
foreach name, flags : instruction_sets
  kernel_libraries += static_library(
    'passes_' + name,
    kernel_sources,
    c_args: isa_args + flags + call_args + spill_args,
    gnu_symbol_visibility: 'hidden',
  )
endforeach
