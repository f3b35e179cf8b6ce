server_tests = {
  'integration': ['certificates', 'file', 'http', 'limits', 'operation', 'overload', 'restart'],
  'slow': ['at_scale', 'clients', 'pool_page', 'slow_peers'],
}

foreach suite, names : server_tests
  foreach name : names
    test('server-' + name.replace('_', '-'), python, args: ['-B', files('test_' + name + '.py')],
      env: {'WEIR_SERVER': weir_server.full_path()},
      depends: weir_server,
      suite: suite,
      timeout: suite == 'slow' ? 600 : 120)
  endforeach
endforeach
