pool_fixture_lib = static_library('pool_fixture', 'pool_fixture.c', dependencies: unit_dep)

pool_tests = ['size_class', 'chunk', 'span', 'arena', 'bucket', 'cache', 'loose', 'config', 'options',
  'reclaim', 'decay', 'backing', 'pool', 'raw', 'stats', 'pressure', 'debug', 'model']

foreach name : pool_tests
  test('pool-' + name, executable('test_' + name, 'test_' + name + '.c',
    link_with: pool_fixture_lib, dependencies: unit_dep), suite: 'unit')
endforeach
