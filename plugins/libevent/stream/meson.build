weir_libevent_stream_sources = files(
  'alarms.c', 'completion.c', 'ending.c', 'expiry.c', 'files.c', 'inbox.c', 'input.c', 'kernel.c',
  'listener.c', 'loop.c', 'mailbox.c', 'memory.c', 'move.c', 'opening.c', 'output.c', 'quota.c',
  'relay.c', 'room.c', 'schedule.c', 'shed.c', 'socket.c', 'stream.c', 'timeout.c', 'turn.c',
  'watch.c',
)
