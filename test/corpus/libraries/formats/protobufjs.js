import protobuf from 'protobufjs';

const Item = protobuf.parse('syntax = "proto3"; message Item { int32 id = 1; }').root.lookupType('Item');

export default () => ({ same: { bytes: [...Item.encode({ id: 300 }).finish()] } });
