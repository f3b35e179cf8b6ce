# A user's project. `./run check package` copies it out of the tree and gives it a weir.wrap.
project('user', 'c')

executable('core', 'core.c', dependencies: dependency('weir', fallback: 'weir'))
executable('plugins', 'plugins.c',
  dependencies: [dependency('weir-libevent'), dependency('weir-openssl')])
