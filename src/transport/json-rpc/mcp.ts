import { membersOf } from '../checks.js';
import { headerOf } from '../headers/fields.js';
import type { UniversalRequest } from '../universal.js';
import { isId, isResponse, looksLikeResponse } from './messages.js';
import type { Parsed } from './parser.js';

/** Matches a name that has a word starting with "mcp", such as `MCP` or `my-mcp2`. */
const MCP_NAME = /\bmcp/i;

/**
 * Whether MCP's rules apply to a request: either its protocol or its handler is named for MCP, or
 * it has MCP's version header.
 */
export function isMcp({ protocol, headers }: UniversalRequest, protocolName: string): boolean {
  if (MCP_NAME.test(protocol) || MCP_NAME.test(protocolName)) return true;
  return headerOf(headers, 'mcp-protocol-version') !== '';
}

/**
 * Chooses MCP's HTTP status for a body to which the dispatcher wrote a reply. It is 200 if the body
 * held a request, which is a call with an id, and 202 if it held only well-formed responses. MCP
 * wants anything else refused with an HTTP error, so that gets 400.
 */
export function mcpStatus({ values, idTexts, error }: Parsed): 200 | 202 | 400 {
  if (error !== undefined) return idTexts.length > 0 ? 200 : 400;
  if (values.some((value) => isId(membersOf(value).id) && !looksLikeResponse(value))) return 200;
  return values.every(isResponse) ? 202 : 400;
}
