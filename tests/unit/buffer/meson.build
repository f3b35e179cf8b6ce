chain_fixture_lib = static_library('chain_fixture', 'chain_fixture.c', dependencies: unit_dep)

chain_wraps = {'chain_io': ['-Wl,--wrap=readv', '-Wl,--wrap=writev']}
foreach name : ['slice', 'links', 'chain', 'chain_append', 'chain_move', 'chain_view', 'chain_find',
                'chain_io', 'chain_file', 'chain_pool', 'chain_validate', 'cursor', 'account']
  test(name, executable('test_' + name, 'test_' + name + '.c',
    link_with: chain_fixture_lib,
    link_args: chain_wraps.get(name, []),
    dependencies: unit_dep), suite: 'unit')
endforeach

chain_model_sources = files('chain_model.c')
if libevent_dep.found()
  test('chain_model', executable('test_chain_model', 'test_chain_model.c',
    chain_model_sources, dependencies: [unit_dep, libevent_dep]), suite: 'unit')
endif

test('buf', executable('test_buf', 'test_buf.c', link_with: pool_fixture_lib, dependencies: unit_dep),
  suite: 'unit')
