// Says where text stops being JSON. Each engine words that in its own way, and some give no place.

const SPACE = /[ \t\r\n]*/y;
const LITERAL = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y;
const PLAIN_TEXT = /[ !#-[\]-\uffff]*/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;

/** Each method reads one piece, and gives what is wrong with it. `#at` then points at that. */
class SyntaxChecker {
  readonly #text: string;
  #at = 0;

  constructor(text: string) {
    this.#text = text;
  }

  /** Line and column, from 1. */
  get place(): string {
    let [line, start] = [1, 0];
    for (let at = 0; at < this.#at; at++) {
      if (this.#text[at] === '\n') [line, start] = [line + 1, at + 1];
    }
    return `line ${line}, column ${this.#at - start + 1}`;
  }

  /** A loop, not recursion, since `maxDepth` may be `Infinity`. */
  document(): string | undefined {
    const closers: string[] = [];
    for (;;) {
      const problem = closers.at(-1) === '}' ? this.#name() : undefined;
      if (problem !== undefined) return problem;
      const closer = this.#take('{') ? '}' : this.#take('[') ? ']' : undefined;
      if (closer === undefined) {
        const wrong = this.#scalar();
        if (wrong !== undefined) return wrong;
      } else if (!this.#take(closer)) {
        closers.push(closer);
        continue;
      }
      while (closers.length > 0 && this.#take(closers.at(-1))) closers.pop();
      if (closers.length === 0) return this.#peek() && 'more text after the end of the JSON';
      if (!this.#take(',')) return this.#expected(`"," or "${closers.at(-1)}"`);
      if (this.#peek() === closers.at(-1)) return `a trailing comma before "${this.#peek()}"`;
    }
  }

  #name(): string | undefined {
    if (!this.#take('"')) return this.#expected('a name in double quotes');
    return this.#restOfString() ?? (this.#take(':') ? undefined : this.#expected('":"'));
  }

  #scalar(): string | undefined {
    if (this.#take('"')) return this.#restOfString();
    return this.#skip(LITERAL) ? undefined : this.#expected('a value');
  }

  #restOfString(): string | undefined {
    do this.#skip(PLAIN_TEXT);
    while (this.#skip(ESCAPE));
    const char = this.#text[this.#at];
    if (char === undefined) return 'a string that is not closed';
    if (char === '\\') return 'a bad escape in a string';
    if (char !== '"') return 'a line break or control character in a string';
    this.#at++;
    return undefined;
  }

  #expected(what: string): string {
    return this.#peek() === undefined ? 'the text ends too soon' : `expected ${what}`;
  }

  #peek(): string | undefined {
    this.#skip(SPACE);
    return this.#text[this.#at];
  }

  #take(char: string | undefined): boolean {
    if (this.#peek() !== char) return false;
    this.#at++;
    return true;
  }

  #skip(pattern: RegExp): boolean {
    pattern.lastIndex = this.#at;
    if (!pattern.test(this.#text)) return false;
    this.#at = pattern.lastIndex;
    return true;
  }
}

/** The first mistake in text that `JSON.parse` refused, and its place. It quotes none of the text. */
export function syntaxErrorIn(text: string): string {
  if (text.trim() === '') return 'the body is empty, or was read before it reached the server';
  const checker = new SyntaxChecker(text);
  return `invalid JSON: ${checker.document()}, at ${checker.place}`;
}
