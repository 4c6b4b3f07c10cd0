// A serializer is a module with `encode` and `decode`. It is loaded in the parent and in each worker.
import { Encoder } from 'cbor-x';

const cbor = new Encoder({ useRecords: false });

export const encode = (value) => cbor.encode(value);
export const decode = (bytes) => cbor.decode(bytes);
