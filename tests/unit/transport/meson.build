test('transport', executable('test_transport', 'test_transport.c',
  include_directories: '../buffer',
  link_with: chain_fixture_lib,
  link_args: ['-Wl,--wrap=sendfile', '-Wl,--wrap=sendfile64'],
  dependencies: unit_dep), suite: 'unit')
