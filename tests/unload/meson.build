# The library's objects are what the static library holds, and are there however weir was built.
unloaded_module = shared_module('unloaded', 'module.c', include_directories: weir_include,
  objects: weir_lib.extract_all_objects(recursive: true), dependencies: threads_dep)

test('pool-unload', executable('test_unload', 'test_unload.c',
  dependencies: [threads_dep, cc.find_library('dl', required: false)]),
  args: unloaded_module, suite: 'integration')
