import { PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { servers } from '../../helpers.js';

const credentials = { accessKeyId: 'test', secretAccessKey: 'test' };
const client = new S3Client({ endpoint: servers.httpUrl, region: 'test', forcePathStyle: true, credentials });
let invocation;
const note = (next) => (args) => ((invocation = args.request.headers['amz-sdk-invocation-id']), next(args));
client.middlewareStack.add(note, { step: 'deserialize' });

export default async () => {
  const { $metadata } = await client.send(new PutObjectCommand({ Bucket: 'bucket', Key: 'key', Body: 'text' }));
  return { same: { status: $metadata.httpStatusCode }, unique: [invocation] };
};
