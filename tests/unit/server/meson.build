if not has_server
  subdir_done()
endif

server_test_dep = declare_dependency(
  link_with: static_library('streams',
    objects: weir_libevent_lib.extract_objects(weir_libevent_stream_sources)),
  include_directories: [server_include, weir_libevent_include],
  dependencies: [unit_dep, libevent_dep, llhttp_dep])

# The fuzz targets are built from these too.
server_parts = {
  'address': {'sources': server_address_sources, 'dependencies': server_test_dep},
  'session': {'sources': server_http_sources, 'dependencies': server_test_dep},
}

foreach name, part : server_parts
  test('server-' + name,
    executable('test_' + name, 'test_@0@.c'.format(name), part['sources'],
      dependencies: part['dependencies'], override_options: file_by_file),
    suite: 'unit')
endforeach
