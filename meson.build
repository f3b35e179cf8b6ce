project('weir', 'c',
  version: '1.1.0',
  meson_version: '>= 1.0',
  default_options: ['c_std=c11', 'warning_level=3', 'buildtype=debugoptimized',
                    'default_library=both'])

cc = meson.get_compiler('c')
pkgconfig = import('pkgconfig')

if host_machine.system() != 'linux' or cc.sizeof('void *') != 8
  error('weir supports only 64-bit Linux')
endif
subdir('packaging')

# Frame pointers let AddressSanitizer and perf walk through weir to the caller's own line.
add_project_arguments('-D_GNU_SOURCE', '-fno-omit-frame-pointer', language: 'c')

# For everything but the tests.
strict_args = cc.get_supported_arguments(
  '-Wconversion', '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wcast-qual',
  '-Wwrite-strings', '-Wformat=2', '-Wundef', '-Wvla')

# A parent project may ask for a unity build, but each file has static names of its own.
file_by_file = ['unity=off']

if not cc.has_header('linux/membarrier.h')
  error(how_to_get['Linux headers'])
endif
threads_dep = dependency('threads')
libevent_dep = dependency('libevent_core', version: '>= 2.1', required: get_option('libevent'),
  not_found_message: get_option('libevent').allowed() ? how_to_get['libevent'] : '')
openssl_dep = dependency('openssl', version: '>= 3.0', method: 'pkg-config',
  required: get_option('openssl'),
  not_found_message: get_option('openssl').allowed() ? how_to_get['OpenSSL'] : '')

subdir('lib')
subdir('plugins')
subdir('server')
subdir('packaging/cmake')
if get_option('tests') and not meson.is_subproject()
  subdir('tests')
  subdir('docs/examples')
endif
if get_option('loadtest')
  subdir('loadtest')
endif
