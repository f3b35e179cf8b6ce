weir_libevent_include = include_directories('include')

weir_libevent_stream_sources = files(
  'stream/alarms.c', 'stream/input.c', 'stream/kernel.c', 'stream/lifecycle.c', 'stream/loop.c',
  'stream/output.c', 'stream/readiness.c', 'stream/stream.c', 'stream/timeouts.c', 'stream/turn.c',
  'stream/filter.c', 'stream/forward.c', 'stream/splice.c', 'stream/work.c',
  'memory/kernel_queues.c', 'memory/room.c', 'memory/shed.c', 'memory/siblings.c',
  'memory/waiting.c',
  'budget/budget.c', 'budget/rate.c',
  'mail/inbox.c', 'mail/mailbox.c',
  'net/connect.c', 'net/listener.c', 'net/socket.c',
  'maintainer.c', 'relay.c', 'wakeup.c',
)
stream_validator_sources = files('stream/validate.c')
weir_libevent_sources = [weir_libevent_stream_sources]

# The preload is built from these too.
weir_libevent_hook_sources = files('boost/backlog.c', 'boost/boost.c', 'boost/chances.c',
  'boost/loop.c', 'boost/reads.c', 'boost/socket.c', 'boost/state.c', 'boost/wrappers.c',
  'boost/writes.c', 'install.c')
weir_libevent_sources += [weir_libevent_hook_sources, files('bridge.c', 'forwarders.c'), next_source]

# Link arguments, so that only the shared library has libevent's names: see boost/wrappers.c.
weir_libevent_wrapper_args = []
foreach name : ['event_base_loop', 'event_base_dispatch', 'bufferevent_base_set',
                'bufferevent_enable', 'bufferevent_setfd', 'evbuffer_setcb', 'evhttp_make_request',
                'evhttp_request_set_chunked_cb']
  weir_libevent_wrapper_args += '-Wl,--defsym=@0@=weir__wrap_@0@'.format(name)
endforeach
forwarder_args = []
foreach name : ['evbuffer_readln', 'evbuffer_readline', 'evhttp_encode_uri', 'evhttp_uriencode',
                'evhttp_decode_uri', 'evhttp_uridecode', 'evhttp_htmlescape',
                'evtag_unmarshal_string']
  forwarder_args += '-Wl,--defsym=@0@=weir__wrap_@0@'.format(name)
endforeach

# A program that calls nothing else of libevent_extra loses it to --as-needed, so the wrappers' own
# library must load it.
libevent_extra_dep = dependency('libevent_extra')

weir_libevent_lib = library('weir-libevent', weir_libevent_sources,
  include_directories: weir_libevent_include,
  c_args: strict_args,
  dependencies: [weir_dep, libevent_dep, libevent_extra_dep, dl_dep],
  override_options: file_by_file,
  gnu_symbol_visibility: 'hidden',
  link_args: ['-Wl,--version-script=' + meson.current_source_dir() / 'weir-libevent.map',
              '-Wl,-z,nodelete', '-Wl,-Bsymbolic-functions', '-Wl,--no-as-needed',
              weir_libevent_wrapper_args, forwarder_args],
  link_depends: 'weir-libevent.map',
  version: meson.project_version(),
  install_rpath: plugin_rpath,
  build_rpath: '$ORIGIN',
  build_by_default: asked_for['libevent'],
  install: asked_for['libevent'])

weir_libevent_dep = declare_dependency(link_with: weir_libevent_lib,
  include_directories: weir_libevent_include,
  dependencies: [weir_dep, libevent_dep])
meson.override_dependency('weir-libevent', weir_libevent_dep)

if not asked_for['libevent']
  meson.add_install_script(install_if_built, weir_libevent_lib.full_path(), get_option('libdir'),
    plugin_rpath)
  subdir_done()
endif
install_subdir('include', install_dir: get_option('includedir'), strip_directory: true)
pkgconfig.generate(weir_libevent_lib, requires: [weir_lib, libevent_extra_dep, libevent_dep],
  description: 'Streams and pooled buffers for libevent')
