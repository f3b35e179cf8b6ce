if not (is_variable('weir_preload_lib') and libevent_dep.found() and openssl_dep.found())
  subdir_done()
endif

plugin_programs = {
  'PRELOAD': weir_preload_lib,
  'LOADER': executable('loader', 'loader.c', dependencies: dl_dep),
  'STRINGS_ONLY': executable('strings-only', 'strings_only.c', dependencies: weir_libevent_dep),
  'EARLY': shared_library('early', 'early.c', dependencies: [libevent_dep, openssl_dep]),
  'FUTURE_LIBEVENT': shared_library('future-libevent', 'future_libevent.c',
    dependencies: libevent_dep.partial_dependency(compile_args: true, includes: true)),
  'HTTP_USER': executable('http-user', 'http_user.c',
    dependencies: [libevent_dep, libevent_extra_dep], export_dynamic: true),
  'TLS_USER': executable('tls-bufferevent-user', 'tls_bufferevent_user.c',
    dependencies: [libevent_dep, dependency('libevent_openssl'), openssl_dep]),
  'SCRIPTED': executable('scripted', 'scripted.c', 'world.c', export_dynamic: true,
    dependencies: [libevent_dep, libevent_extra_dep, dependency('libevent_openssl'), openssl_dep]),
  'ORDINARY': executable('ordinary', 'ordinary.c', export_dynamic: true,
    dependencies: [libevent_dep, libevent_extra_dep]),
  'ORDINARY_MODULE': shared_module('ordinary-module', 'ordinary.c',
    dependencies: [libevent_dep, libevent_extra_dep]),
}
foreach name, libraries : {'libevent': [libevent_dep, libevent_extra_dep], 'openssl': openssl_dep}
  both = {'sources': name + '_user.c', 'include_directories': support_include,
          'dependencies': [libraries, threads_dep]}
  plugin_programs += {
    name.to_upper() + '_USER': executable(name + '-user', kwargs: both),
    name.to_upper() + '_MODULE': shared_module(name + '-module', kwargs: both),
  }
endforeach

plugin_env = {'PYTHONDONTWRITEBYTECODE': '1', 'PYTHONPATH': meson.project_source_root(),
              'LIBEVENT_VERSION': libevent_dep.version(),
              'LIBEVENT_CORE': libevent_dep.get_variable('libdir') / 'libevent_core.so'}
plugin_depends = []
foreach name, program : plugin_programs
  plugin_env += {name: program.full_path()}
  plugin_depends += program
endforeach

foreach name, suite : {'preload': 'integration', 'preload_gains': 'integration',
                       'preload_harmless': 'integration', 'preload_differential': 'integration',
                       'preload_servers': 'slow', 'preload_bounded': 'slow'}
  test(name, python, args: files('test_@0@.py'.format(name)), suite: suite, env: plugin_env,
    depends: plugin_depends, timeout: 120)
endforeach

if has_server
  confined = [executable('pool-tour', 'pool_tour.c', dependencies: weir_dep),
              shared_module('withholding', withholding_source), weir_server]
  test('confined', python, args: files('test_confined.py'), suite: 'slow', timeout: 300,
    env: plugin_env + {'POOL_TOUR': confined[0].full_path(), 'WITHHOLDING': confined[1].full_path(),
                       'WEIR_SERVER': weir_server.full_path(),
                       'PYTHONPATH': meson.current_source_dir() / '../server'},
    depends: [plugin_depends, confined])
endif

# docs/examples builds its programs later, and registers this.
embedding_examples_test = files('test_examples.py')
