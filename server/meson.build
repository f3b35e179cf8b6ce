# Debian 12 has no libllhttp, but its node-llhttp package ships the C sources.
llhttp_sources = '/usr/share/llhttp'
llhttp_headers = '/usr/share/include/llhttp'

llhttp_dep = dependency('libllhttp', version: '>= 8.1', required: false)
has_llhttp = llhttp_dep.found() or import('fs').is_file(llhttp_sources / 'llhttp.c')

has_server = get_option('server').require(
  libevent_dep.found() and openssl_dep.found() and has_llhttp,
  error_message: 'weir-server needs libevent, OpenSSL and llhttp (Debian 12: node-llhttp)').allowed()
summary('weir-server', has_server, bool_yn: true)
if not has_server
  subdir_done()
endif

if not llhttp_dep.found()
  llhttp_args = ['-DLLHTTP_STRICT_MODE=1', '-isystem', llhttp_headers]
  llhttp_lib = static_library('llhttp',
    llhttp_sources / 'llhttp.c', llhttp_sources / 'api.c', llhttp_sources / 'http.c',
    c_args: [llhttp_args, '-w'])
  llhttp_dep = declare_dependency(link_with: llhttp_lib, compile_args: llhttp_args)
endif

pool_page = custom_target(input: 'pool_page.html', output: 'pool_page.h',
  command: [find_program('embed.py'), '@INPUT@', '@OUTPUT@'])

# The parts that the unit tests and the fuzz targets drive on their own.
server_include = include_directories('.')
server_address_sources = files('net/address.c')
server_http_sources = [pool_page, files('http/parser.c', 'http/reply.c', 'http/request.c',
  'http/routes.c', 'http/session.c', 'http/site.c', 'http/uri.c', 'metrics.c')]

weir_server = executable('weir-server', server_address_sources, server_http_sources,
  'acceptor.c', 'connection.c', 'log.c', 'main.c', 'net/credentials.c', 'net/tls.c', 'options.c',
  'server.c', 'worker.c',
  c_args: strict_args,
  dependencies: [weir_libevent_dep, weir_openssl_dep, llhttp_dep],
  install_rpath: '$ORIGIN/..' / get_option('libdir'),
  install: true)
install_man('weir-server.1')
