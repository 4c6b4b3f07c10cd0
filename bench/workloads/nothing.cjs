exports.job = (value) => value;
