exports.job = (bytes) => bytes.fill(bytes[0], bytes.length - 1);
