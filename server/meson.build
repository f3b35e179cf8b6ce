# Debian 12 has no libllhttp, but its node-llhttp package ships the C sources.
llhttp_sources = '/usr/share/llhttp'
llhttp_headers = '/usr/share/include/llhttp'

has_server = false
if not asked_for['server']
  subdir_done()
endif

# Before version 9, llhttp accepts malformed requests unless it was compiled in strict mode, and an
# installed library doesn't say whether it was. So an older one is used only as source.
llhttp_dep = dependency('libllhttp', version: '>= 9', required: false)
has_llhttp = llhttp_dep.found() or (import('fs').is_file(llhttp_sources / 'llhttp.c') and
  cc.compiles('''#include <llhttp.h>
    _Static_assert(LLHTTP_VERSION_MAJOR * 100 + LLHTTP_VERSION_MINOR >= 801, "too old");''',
    args: ['-isystem', llhttp_headers], name: 'llhttp sources of 8.1 or later'))
if not has_llhttp
  message(how_to_get['llhttp'])
endif

has_server = get_option('server').require(
  libevent_dep.found() and openssl_dep.found() and has_llhttp,
  error_message: 'weir-server needs libevent, OpenSSL and llhttp').allowed()
summary('weir-server', has_server, bool_yn: true)
if not has_server
  subdir_done()
endif

if not llhttp_dep.found()
  llhttp_args = ['-DLLHTTP_STRICT_MODE=1', '-isystem', llhttp_headers]
  llhttp_lib = static_library('llhttp',
    llhttp_sources / 'llhttp.c', llhttp_sources / 'api.c', llhttp_sources / 'http.c',
    c_args: [llhttp_args, '-w'], override_options: file_by_file)
  llhttp_dep = declare_dependency(link_with: llhttp_lib, compile_args: llhttp_args)
endif

pool_page = custom_target(input: 'pool_page.html', output: 'pool_page.h',
  command: [find_program('embed.py'), '@INPUT@', '@OUTPUT@'])

# The parts that the unit tests and the fuzz targets drive on their own.
server_include = include_directories('.')
server_address_sources = files('net/address.c')
server_http_sources = [pool_page, files('http/chunk_extensions.c', 'http/parser.c', 'http/reply.c',
  'http/request.c', 'http/routes.c', 'http/served_file.c', 'http/session.c', 'http/site.c',
  'http/uri.c', 'metrics.c')]

weir_server = executable('weir-server', server_address_sources, server_http_sources,
  'acceptor.c', 'connection.c', 'log.c', 'main.c', 'net/credentials.c', 'net/key_file.c',
  'net/tls.c', 'net/tls_memory.c', 'options.c', 'server.c', 'signals.c', 'systemd.c', 'worker.c',
  c_args: strict_args,
  dependencies: [weir_libevent_dep, weir_openssl_dep, llhttp_dep],
  override_options: file_by_file,
  install_rpath: get_option('rpath') ? '$ORIGIN/..' / get_option('libdir') : '',
  install: true)
install_man('weir-server.1')
