dl_dep = dependency('dl')
next_source = files('common/next.c')
# A program's own run path doesn't reach its libraries' libraries.
plugin_rpath = get_option('rpath') ? '$ORIGIN' : ''

if libevent_dep.found()
  subdir('libevent')
endif
if openssl_dep.found()
  subdir('openssl')
endif
subdir('preload')
