# The programs that `python3 -m loadtest` runs.

bench_dep = declare_dependency(
  link_with: static_library('bench', 'programs/bench.c', 'programs/net.c', c_args: strict_args),
  dependencies: [threads_dep, cc.find_library('dl', required: false)])

# Both sides get the same flags. -fno-plt is malloc's cheapest call, and aligned loops keep an
# unrelated edit from moving a figure.
timed_args = strict_args + cc.get_supported_arguments(
  '-fno-plt', '-falign-functions=64', '-falign-loops=64')

foreach name : ['alloc', 'memory']
  source = 'programs' / name + '_bench.c'
  executable(name + '-weir', source, c_args: [timed_args, '-DSUBJECT_WEIR'],
    dependencies: [bench_dep, weir_dep])
  executable(name + '-malloc', source, c_args: timed_args, dependencies: bench_dep)
endforeach

executable('floor', 'programs/floor.c', c_args: strict_args, dependencies: bench_dep)
echo_client = executable('echo-client', 'programs/echo_client.c', c_args: strict_args,
  dependencies: bench_dep)

if libevent_dep.found()
  executable('chain-bench', 'programs/chain_bench.c', c_args: timed_args,
    dependencies: [bench_dep, weir_dep, libevent_dep])
  executable('evhttp-server', 'programs/evhttp_server.c', c_args: strict_args,
    dependencies: [bench_dep, libevent_dep, dependency('libevent_extra')])
  executable('bufferevent-echo', 'programs/bufferevent_echo.c', c_args: strict_args,
    dependencies: [bench_dep, libevent_dep])
  executable('boosted-echo', 'programs/bufferevent_echo.c', c_args: [strict_args, '-DBOOSTED'],
    dependencies: [bench_dep, weir_libevent_dep])
endif

if get_option('tests') and not meson.is_subproject()
  test('load-harness', python, args: files('tests/test_harness.py'), suite: 'integration',
    env: {'PYTHONPATH': meson.project_source_root(), 'PYTHONDONTWRITEBYTECODE': '1',
          'ECHO_CLIENT': echo_client.full_path()},
    depends: echo_client)
endif
