# Unit tests link the library's objects, so that they reach its internals and can make its calls to
# libc fail. Plugins under test must be linked the same way, without weir_dep's shared library.
wrapped = ['-Wl,--undefined=__wrap_malloc']  # gcov needs it, even in a test that doesn't.
foreach name : ['malloc', 'calloc', 'realloc', 'posix_memalign', 'mmap']
  wrapped += '-Wl,--wrap=' + name
endforeach

support_include = include_directories('.')
withholding_source = files('withholding.c')
support_lib = static_library('support', 'faults.c', 'fixture.c', validator_sources,
  objects: weir_lib.extract_all_objects(recursive: true),
  include_directories: [weir_include, weir_private_include],
  dependencies: cmocka_dep)

unit_dep = declare_dependency(link_with: support_lib, link_args: wrapped,
  include_directories: [weir_include, weir_private_include, support_include],
  dependencies: [cmocka_dep, threads_dep])
