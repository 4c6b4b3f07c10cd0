// One contender in one scenario, in a process of its own. Prints the figures as JSON; the runner then ends its group.
const [scenario, contender, settings] = process.argv.slice(2);
const { measure } = await import(`./scenarios/${scenario}.js`);
console.log(JSON.stringify(await measure(contender, JSON.parse(settings))));
process.exit();
