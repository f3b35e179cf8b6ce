pool_fixture_lib = static_library('pool_fixture', 'pool_fixture.c', dependencies: unit_dep)

pool_tests = ['size_class', 'chunk', 'span', 'arena', 'bucket', 'cache', 'loose', 'config', 'options',
  'reclaim', 'decay', 'backing', 'pool', 'raw', 'stats', 'pressure', 'debug', 'model']

foreach name : pool_tests
  test('pool-' + name, executable('test_' + name, 'test_' + name + '.c',
    link_with: pool_fixture_lib, dependencies: unit_dep), suite: 'unit')
endforeach

# The tests that start threads.
crew_lib = static_library('crew', 'crew.c', dependencies: unit_dep)
crew_wraps = {'barrier': '-Wl,--wrap=syscall', 'threads': '-Wl,--wrap=weir__lock,--wrap=weir__unlock'}

foreach name : ['background', 'barrier', 'fork', 'stress', 'threads']
  test('pool-' + name, executable('test_' + name, 'test_' + name + '.c', dependencies: unit_dep,
    link_with: crew_lib, link_args: crew_wraps.get(name, [])), suite: 'unit', timeout: 120)
endforeach
