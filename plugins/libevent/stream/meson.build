weir_libevent_stream_sources = files('alarms.c', 'listener.c', 'loop.c', 'memory.c', 'relay.c',
  'shed.c', 'socket.c', 'stream.c', 'timeout.c', 'turn.c')
