foreach name : ['model']
  test('pool-' + name, executable('test_' + name, 'test_' + name + '.c', dependencies: unit_dep),
    suite: 'unit')
endforeach
