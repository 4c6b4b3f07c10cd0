import forge from 'node-forge';

export default () => ({
  same: { digest: forge.md.sha256.create().update('hello').digest().toHex() },
  unique: [forge.util.bytesToHex(forge.random.getBytesSync(16))],
});
