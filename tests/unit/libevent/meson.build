hook_tests = {
  'boost': ['-Wl,--wrap=read'],
  'bridge': [],
  'event_install': weir_libevent_wrapper_args,
  'event_unwrapped': [],
}
foreach name, link_args : hook_tests
  test(name, executable('test_' + name, 'test_@0@.c'.format(name),
    objects: weir_libevent_lib.extract_objects(weir_libevent_hook_sources, 'bridge.c', next_source),
    include_directories: weir_libevent_include,
    dependencies: [unit_dep, libevent_dep, libevent_extra_dep, dl_dep],
    override_options: ['b_asneeded=false'],
    export_dynamic: true,
    link_args: link_args), suite: 'unit')
endforeach
