if not (is_variable('weir_preload_lib') and libevent_dep.found() and openssl_dep.found())
  subdir_done()
endif

plugin_programs = {
  'PRELOAD': weir_preload_lib,
  'LOADER': executable('loader', 'loader.c', dependencies: dl_dep),
  'STRINGS_ONLY': executable('strings-only', 'strings_only.c', dependencies: weir_libevent_dep),
  'EARLY': shared_library('early', 'early.c', dependencies: [libevent_dep, openssl_dep]),
}
foreach name, libraries : {'libevent': [libevent_dep, libevent_extra_dep], 'openssl': openssl_dep}
  both = {'sources': name + '_user.c', 'include_directories': support_include,
          'dependencies': [libraries, threads_dep]}
  plugin_programs += {
    name.to_upper() + '_USER': executable(name + '-user', kwargs: both),
    name.to_upper() + '_MODULE': shared_module(name + '-module', kwargs: both),
  }
endforeach

plugin_env = {'PYTHONDONTWRITEBYTECODE': '1',
              'LIBEVENT_CORE': libevent_dep.get_variable('libdir') / 'libevent_core.so'}
plugin_depends = []
foreach name, program : plugin_programs
  plugin_env += {name: program.full_path()}
  plugin_depends += program
endforeach

foreach name, suite : {'preload': 'integration', 'preload_servers': 'slow'}
  test(name, python, args: files('test_@0@.py'.format(name)), suite: suite, env: plugin_env,
    depends: plugin_depends, timeout: 120)
endforeach

# docs/examples builds its programs later, and registers this.
embedding_examples_test = files('test_examples.py')
