import { checkHeader, type HeadersLike, readHeaders } from './fields.js';

export const PROTOCOL_HEADER = 'x-protocol';
export const CORRELATION_HEADER = 'x-correlation-id';

/** Returns a random (version 4) UUID. */
export function newCorrelationId(): string {
  if (typeof crypto.randomUUID === 'function') return crypto.randomUUID();

  // A page that is served over plain HTTP has no `randomUUID`. In the template, `x` is any hex
  // digit, and `y` is the UUID's variant, a digit from 8 to b.
  const random = crypto.getRandomValues(new Uint8Array(36));
  return 'xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx'.replace(/[xy]/g, (placeholder, at: number) => {
    const byte = Number(random[at]);
    const digit = placeholder === 'x' ? byte % 16 : 8 + (byte % 4);
    return digit.toString(16);
  });
}

/**
 * Reads and writes the headers that every protocol shares: the protocol's name and version, and the
 * ids that trace a request.
 */
export class ProtocolHeaders {
  /** `x-protocol`. The default is `UNKNOWN`. */
  protocol: string;
  /** `x-protocol-version`. The default is `1.0`. */
  version: string;
  /** `x-correlation-id`. The default is a new UUID. */
  correlationId: string;
  /** `x-client-agent-id`. */
  clientAgentId?: string | undefined;
  /** `x-trace-id`. */
  traceId?: string | undefined;

  private constructor(headers: Map<string, string>) {
    this.protocol = headers.get(PROTOCOL_HEADER) || 'UNKNOWN';
    this.version = headers.get('x-protocol-version') || '1.0';
    this.correlationId = headers.get(CORRELATION_HEADER) || newCorrelationId();
    this.clientAgentId = headers.get('x-client-agent-id') || undefined;
    this.traceId = headers.get('x-trace-id') || undefined;
  }

  /**
   * Reads the fields from headers whose names may be in any letter case. An empty header counts as
   * absent.
   * @throws TypeError for a name or value that HTTP cannot carry, such as one with CR or LF.
   */
  static fromHeaders(headers: HeadersLike): ProtocolHeaders {
    return new ProtocolHeaders(readHeaders(headers));
  }

  /**
   * Writes the fields of a plain object as a record of headers, without the absent ones.
   * @throws TypeError for a value that HTTP cannot carry, such as one with CR or LF.
   */
  static toHeaders(fields: Omit<ProtocolHeaders, 'toHeaders'>): Record<string, string> {
    const headers: Record<string, string> = {
      [PROTOCOL_HEADER]: fields.protocol,
      'x-protocol-version': fields.version,
      [CORRELATION_HEADER]: fields.correlationId,
    };
    if (fields.clientAgentId !== undefined) headers['x-client-agent-id'] = fields.clientAgentId;
    if (fields.traceId !== undefined) headers['x-trace-id'] = fields.traceId;
    for (const [name, value] of Object.entries(headers)) checkHeader(name, value);
    return headers;
  }

  /** Writes this object's fields as a record of headers, as the static `toHeaders` does. */
  toHeaders(): Record<string, string> {
    return ProtocolHeaders.toHeaders(this);
  }
}
