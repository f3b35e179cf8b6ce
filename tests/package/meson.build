# A user's project. `./run check package` copies it out of the tree and gives it a weir.wrap.
project('user', 'c')

executable('core', 'core.c', dependencies: dependency('weir', fallback: 'weir'), install: true)
if get_option('plugins')
  executable('plugins', 'plugins.c',
    dependencies: [dependency('weir-libevent'), dependency('weir-openssl')], install: true)
endif
