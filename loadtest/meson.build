# The programs that `python3 -m loadtest` runs.

bench_dep = declare_dependency(
  link_with: static_library('bench', 'programs/bench.c', 'programs/net.c', 'programs/workers.c',
    c_args: strict_args),
  dependencies: [threads_dep, cc.find_library('dl', required: false)])

# Both sides get the same flags. -fno-plt is malloc's cheapest call, and aligned loops keep an
# unrelated edit from moving a figure.
timed_args = strict_args + cc.get_supported_arguments(
  '-fno-plt', '-falign-functions=64', '-falign-loops=64')

foreach name : ['alloc', 'large', 'memory', 'placement']
  source = 'programs' / name + '_bench.c'
  executable(name + '-weir', source, c_args: [timed_args, '-DUSE_WEIR'],
    dependencies: [bench_dep, weir_dep])
  executable(name + '-malloc', source, c_args: timed_args, dependencies: bench_dep)
endforeach

executable('upkeep-weir', 'programs/upkeep_bench.c', c_args: [timed_args, '-DUSE_WEIR'],
  dependencies: [bench_dep, weir_dep])

executable('floor', 'programs/floor.c', c_args: strict_args, dependencies: bench_dep)
echo_client = executable('echo-client', 'programs/echo_client.c', c_args: strict_args,
  dependencies: bench_dep)

if openssl_dep.found()
  executable('probe', 'programs/probe.c', c_args: strict_args,
    dependencies: [bench_dep, openssl_dep])
endif

if libevent_dep.found()
  executable('chain-bench', 'programs/chain_bench.c', c_args: timed_args,
    dependencies: [bench_dep, weir_dep, libevent_dep])
  executable('evhttp-server', 'programs/evhttp_server.c', c_args: strict_args,
    dependencies: [bench_dep, libevent_dep, dependency('libevent_extra')])
  executable('bufferevent-echo', 'programs/bufferevent_echo.c', c_args: strict_args,
    dependencies: [bench_dep, libevent_dep])
  executable('budget-bench', 'programs/budget_bench.c', c_args: strict_args,
    dependencies: [bench_dep, weir_libevent_dep])
  executable('weir-relay', '../docs/examples/relay.c', dependencies: weir_libevent_dep)
  executable('boosted-echo', 'programs/bufferevent_echo.c', c_args: [strict_args, '-DBOOSTED'],
    dependencies: [bench_dep, weir_libevent_dep])
endif

if has_server
  executable('weir-proxy', '../docs/examples/proxy.c',
    dependencies: [weir_libevent_dep, weir_openssl_dep, llhttp_dep])
endif

# Programs for the preload. A row whose program isn't built says so.
tls_bufferevent_deps = [libevent_dep, openssl_dep, dependency('libevent_openssl', required: false)]
evhtp_dep = dependency('evhtp', method: 'pkg-config', include_type: 'system', required: false)
if libevent_dep.found() and openssl_dep.found() and tls_bufferevent_deps[2].found()
  executable('tls-proxy', 'programs/tls_proxy.c', c_args: strict_args,
    dependencies: [bench_dep, tls_bufferevent_deps])
  if evhtp_dep.found()
    executable('evhtp-server', 'programs/evhtp_server.c', c_args: strict_args,
      dependencies: [bench_dep, evhtp_dep, tls_bufferevent_deps])
  endif
endif

if get_option('tests') and not meson.is_subproject()
  test('load-harness', python, args: files('tests/test_harness.py'), suite: 'integration',
    env: {'PYTHONPATH': meson.project_source_root(), 'PYTHONDONTWRITEBYTECODE': '1',
          'ECHO_CLIENT': echo_client.full_path()},
    depends: echo_client)
endif
