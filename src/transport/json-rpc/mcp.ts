import { membersOf } from '../checks.js';
import { headerOf } from '../headers/fields.js';
import type { UniversalRequest } from '../universal.js';
import { isId, JsonRpcResponse, looksLikeResponse } from './messages.js';
import type { Parsed } from './parser.js';

/** Whether a request is under MCP's rules, by its protocol's name or by MCP's own header. */
export function isMcp({ protocol, headers }: UniversalRequest, protocolName: string): boolean {
  const names = `${protocol} ${protocolName}`;
  return /\bmcp/i.test(names) || headerOf(headers, 'mcp-protocol-version') !== '';
}

/**
 * The status for a body that was answered with errors or results. MCP keeps 200 for requests: it
 * wants responses accepted with 202, and whatever else has no id refused with an HTTP error.
 */
export function mcpStatus({ values, idTexts, error }: Parsed): 200 | 202 | 400 {
  if (error !== undefined) return idTexts.length > 0 ? 200 : 400;
  if (values.some((value) => isId(membersOf(value).id) && !looksLikeResponse(value))) return 200;
  const { isSuccess, isError } = JsonRpcResponse;
  return values.every((value) => isSuccess(value) || isError(value)) ? 202 : 400;
}
