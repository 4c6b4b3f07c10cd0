import { Command } from 'commander';

const program = new Command().option('-n, --count <number>', 'how many', Number).argument('<file>');

export default () => ({
  same: { options: program.parse(['-n', '3', 'a.txt'], { from: 'user' }).opts(), files: program.args },
});
