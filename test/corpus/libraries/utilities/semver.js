import semver from 'semver';

export default () => ({ same: { best: semver.maxSatisfying(['1.2.3', '1.4.0', '2.0.0'], '^1.2.0') } });
