// Loaded only when a proxy is set.
import type { Agent, AgentOptions } from 'node:http';
import type { ConnectionOptions } from 'node:tls';
import { HttpProxyAgent } from 'http-proxy-agent';
import { HttpsProxyAgent } from 'https-proxy-agent';
import { connectionFailure, misconfigured, proxyRefusal } from '../failures.js';

type Connect = Parameters<HttpsProxyAgent<string>['connect']>;

/** With `tls`, it opens tunnels to an `https` server. Without, it hands plain requests to the proxy. */
export function proxyAgent(proxy: URL, options: AgentOptions, tls?: ConnectionOptions): Agent {
  const name = `the proxy ${proxy.origin}`;
  const unreachable = (error: unknown): never => {
    throw connectionFailure(name, error);
  };

  class Forwarding extends HttpProxyAgent<string> {
    override connect(...[request, target]: Parameters<HttpProxyAgent<string>['connect']>) {
      return super.connect(request, target).catch(unreachable);
    }
  }

  class Tunnelling extends HttpsProxyAgent<string> {
    // The library guesses from the call stack, and so would never reuse a tunnel of Azure's client.
    override isSecureEndpoint = () => true;

    override async connect(...[request, target]: Connect) {
      let status = 0;
      request.once('proxyConnect', ({ statusCode }: { statusCode: number }) => {
        status = statusCode;
      });
      // The constructor's TLS options reach only the proxy.
      const socket = await super.connect(request, Object.assign({}, target, tls)).catch(unreachable);
      if (status === 200) return socket;
      // The library would pass the proxy's reply off as the server's, and a 404 would mean an empty folder.
      socket.destroy();
      throw proxyRefusal(name, status);
    }
  }

  try {
    decodeURIComponent(proxy.username + proxy.password);
  } catch {
    throw misconfigured(`in the login of ${name}, write a percent sign as %25`);
  }
  return tls ? new Tunnelling(proxy, { ...options, ...tls }) : new Forwarding(proxy, options);
}
