pool_fixture_lib = static_library('pool_fixture', 'pool_fixture.c', dependencies: unit_dep)
thread_fixture_lib = static_library('thread_fixture', 'thread_fixture.c', dependencies: unit_dep)

# The folders mirror lib/pool. Tests of the pool as a whole are at the top.
pool_tests = [
  'config/test_config',
  'config/test_options',
  'arena/test_arena',
  'arena/test_bucket',
  'arena/test_chunk',
  'arena/test_size_class',
  'arena/test_span',
  'state/test_observer',
  'cache/test_cache',
  'standalone/test_spare',
  'standalone/test_standalone',
  'reclaim/test_decay',
  'reclaim/test_reclaim',
  'reclaim/test_soft_cap',
  'alloc/test_debug',
  'alloc/test_large',
  'alloc/test_raw',
  'alloc/test_refusal',
  'stats/test_stats',
  'test_backing',
  'test_footprint',
  'test_model',
  'test_pool',
  'test_pressure',
]

foreach path : pool_tests
  name = path.split('test_')[1]
  test('pool-' + name, executable('test_' + name, path + '.c', link_with: pool_fixture_lib,
    dependencies: unit_dep), suite: 'unit')
endforeach

threaded_pool_tests = [
  'cache/test_barrier',
  'cache/test_threads',
  'stats/test_estimate',
  'test_background',
  'test_fork',
  'test_stress',
]
pool_extras = {
  'barrier': {'link_args': '-Wl,--wrap=syscall'},
  # With LTO, the linker can wrap calls only to a file that takes no part in it.
  'threads': {'link_args': '-Wl,--wrap=weir__lock,--wrap=weir__unlock', 'c_args': '-fno-lto',
              'sources': '../../../lib/os/lock.c', 'override_options': file_by_file},
}

foreach path : threaded_pool_tests
  name = path.split('test_')[1]
  test('pool-' + name, executable('test_' + name, path + '.c', dependencies: unit_dep,
    link_with: thread_fixture_lib, kwargs: pool_extras.get(name, {})), suite: 'unit', timeout: 120)
endforeach
