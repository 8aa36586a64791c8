// Reads just enough SQL to find the commands that end a transaction. The server's replies are
// better evidence, so this is used only for what they leave open, or before they have come.

/** What one command does to the transaction that it is in. */
type Command = 'commit' | 'prepare' | 'rollback' | 'rollback to savepoint' | 'other';

/** Most statements have none of these words, and need no closer look. */
const KEYWORD = /\b(commit|end|prepare|rollback|abort)\b/i;
/** `CREATE OR REPLACE FUNCTION` is the longest beginning that we need to see. */
const LEADING_WORDS = 4;

/**
 * The start of each thing that matters: a comment, a string in which a backslash escapes, a dollar
 * quote, a word, or a single mark. A word may contain a dollar sign, which then opens no quote.
 */
const TOKEN =
  /--|\/\*|e'|\$(?:[a-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$|[\w\u0080-\uffff][\w$\u0080-\uffff]*|['"();]/gi;

/** The commands of `text`, in order. It gives none if no command can end a transaction. */
export function commandsIn(text: string): Command[] {
  if (!KEYWORD.test(text)) return [];
  const commands: Command[] = [];
  let words: string[] = [];
  let parentheses = 0;
  /** The `END`s that are still to come in a function's body of the form `BEGIN ATOMIC … END`. */
  let openBlocks = 0;
  let previous = '';
  for (const token of tokensOf(text)) {
    if (token === '(') parentheses++;
    if (token === ')') parentheses--;
    if (parentheses <= 0 && words[0] === 'create') {
      if (previous === 'begin' && token === 'atomic' && isRoutine(words)) openBlocks++;
      if (openBlocks > 0 && token === 'case') openBlocks++;
      if (openBlocks > 0 && token === 'end') openBlocks--;
    }
    previous = token;
    if (token === ';' && parentheses <= 0 && openBlocks === 0) {
      if (words.length > 0) commands.push(commandFor(words));
      words = [];
    } else if (words.length < LEADING_WORDS) {
      words.push(token);
    }
  }
  if (words.length > 0) commands.push(commandFor(words));
  return commands;
}

function isRoutine(words: string[]): boolean {
  return words.includes('function') || words.includes('procedure');
}

function commandFor([first, second, third]: string[]): Command {
  if (first === 'commit' || first === 'end') return 'commit';
  if (first === 'prepare' && second === 'transaction') return 'prepare';
  if (first !== 'rollback' && first !== 'abort') return 'other';
  return second === 'to' || third === 'to' ? 'rollback to savepoint' : 'rollback';
}

/**
 * The words and marks of `text`, in lower case, that are outside its comments, strings and quoted
 * names.
 */
function* tokensOf(text: string): Generator<string> {
  const pattern = new RegExp(TOKEN);
  for (let match = pattern.exec(text); match !== null; match = pattern.exec(text)) {
    const [token] = match;
    const end = endOfQuoted(token, text, pattern.lastIndex);
    if (end === undefined) yield token.toLowerCase();
    else pattern.lastIndex = end;
  }
}

/**
 * If `token` opens a comment or a quote, whose inside begins at `start`: the place after its end.
 */
function endOfQuoted(token: string, text: string, start: number): number | undefined {
  if (token === '--') return endOfLine(text, start);
  if (token === '/*') return endOfComment(text, start);
  if (token === "e'" || token === "E'") return endOfEscapeString(text, start);
  if (token !== "'" && token !== '"' && !token.startsWith('$')) return undefined;
  // A doubled quote mark needs no care: it reads as one string that ends and another that begins.
  const closing = text.indexOf(token, start);
  return closing === -1 ? text.length : closing + token.length;
}

function endOfLine(text: string, start: number): number {
  let place = start;
  while (place < text.length && text[place] !== '\n' && text[place] !== '\r') place++;
  return place;
}

/** In PostgreSQL, these comments nest. */
function endOfComment(text: string, start: number): number {
  let place = start;
  let depth = 1;
  while (place < text.length && depth > 0) {
    const pair = text.slice(place, place + 2);
    if (pair === '/*') depth++;
    if (pair === '*/') depth--;
    place += pair === '/*' || pair === '*/' ? 2 : 1;
  }
  return place;
}

function endOfEscapeString(text: string, start: number): number {
  let place = start;
  while (place < text.length) {
    const isEscape = text[place] === '\\' || text.startsWith("''", place);
    if (!isEscape && text[place] === "'") return place + 1;
    place += isEscape ? 2 : 1;
  }
  return text.length;
}
