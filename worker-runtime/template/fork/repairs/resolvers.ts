// c-ares draws the ids of DNS queries from a cache of random bytes in each channel. Ids that repeat make forged answers
// easier, so in a child every resolver gets a new channel with the same settings.
import { binding } from '../../../builtins/internals.js';
import { defined } from '../../../shared/assert.js';
import type { Interceptor } from '../recording/interceptor.js';

type Method = (...args: unknown[]) => unknown;
type Setter = (typeof SETTERS)[number];
type Channel = Record<Setter, Method>;

interface Resolver {
  _handle: Channel;
  [openChannel: symbol]: Method;
}

interface Utils {
  createResolverClass(makeMethod: () => void): { Resolver: { prototype: object } };
}

const SETTERS = ['setServers', 'setLocalAddress'] as const;

export class Resolvers {
  #renewals: { resolver: WeakRef<Resolver>; openChannel: symbol; args: unknown[] }[] = [];
  /** For each channel, the arguments with which each setter was last called. */
  readonly #settings = new WeakMap<Channel, Map<Setter, unknown[]>>();

  constructor(interceptor: Interceptor) {
    interceptor.whenLoaded('internal/dns/utils', (utils: Utils) => {
      // The class that all resolvers share is not exported, but a new subclass leads to it.
      const prototype = Object.getPrototypeOf(utils.createResolverClass(() => {}).Resolver.prototype) as object;
      const isOpener = ({ description }: symbol): boolean => description === 'dns:resolver:initializeHandle';
      const openChannel = Object.getOwnPropertySymbols(prototype).find(isOpener);
      if (!openChannel) throw new Error('its DNS resolvers cannot be renewed');
      interceptor.observeRequired(prototype, openChannel, (args, resolver: Resolver) => {
        this.#renewals.push({ resolver: new WeakRef(resolver), openChannel, args });
      });
      const channels = binding<{ ChannelWrap: { prototype: object } }>('cares_wrap').ChannelWrap.prototype;
      for (const setter of SETTERS) {
        interceptor.observeRequired(channels, setter, (args, channel: Channel) => () => {
          this.#settings.set(channel, (this.#settings.get(channel) ?? new Map<Setter, unknown[]>()).set(setter, args));
        });
      }
    });
  }

  renew(): void {
    // Opening a channel adds its resolver to `#renewals` again, which a forked template needs for its own children.
    for (const { resolver: reference, openChannel, args } of this.#renewals.splice(0)) {
      const resolver = reference.deref();
      if (!resolver) continue;
      const settings = this.#settings.get(resolver._handle) ?? [];
      Reflect.apply(defined(resolver[openChannel], 'a resolver keeps its methods'), resolver, args);
      for (const [setter, values] of settings) resolver._handle[setter](...values);
    }
  }
}
