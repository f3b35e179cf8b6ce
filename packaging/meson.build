# What the rest of the build needs to know about packages: those that it uses, and its own parts.

# For each dependency: what needs it, then its package on Debian and Ubuntu, Fedora, Alpine and Arch.
how_to_get = {}
foreach name, row : {
  'Linux headers': ['weir needs the Linux headers',
                    'linux-libc-dev', 'kernel-headers', 'linux-headers', 'linux-api-headers'],
  'libevent': ['The libevent plugin and weir-server need libevent 2.1 or later',
               'libevent-dev', 'libevent-devel', 'libevent-dev', 'libevent'],
  'OpenSSL': ['The OpenSSL plugin and weir-server need OpenSSL 3 or later',
              'libssl-dev', 'openssl-devel', 'openssl-dev', 'openssl'],
  'llhttp': ['weir-server needs llhttp 9 or later, or the sources of 8.1',
             'libllhttp-dev or node-llhttp', 'llhttp-devel', 'llhttp-dev', 'llhttp'],
  'cmocka': ['The tests, which -Dtests=false leaves out, need cmocka',
             'libcmocka-dev', 'libcmocka-devel', 'cmocka-dev', 'cmocka'],
}
  how_to_get += {name: ('@0@. Install @1@ on Debian and Ubuntu, @2@ on Fedora, @3@ on Alpine, ' +
                        'or @4@ on Arch.').format(row[0], row[1], row[2], row[3], row[4])}
endforeach

# A subproject is asked for a part by setting its option to `enabled`. A plugin that is left at
# `auto` there is built only if something links to it, and then its shared library is installed.
asked_for = {}
foreach part : ['libevent', 'openssl', 'preload', 'server']
  option = get_option(part)
  asked_for += {part: meson.is_subproject() ? option.enabled() : option.allowed()}
endforeach
install_if_built = find_program('install_if_built.py')
