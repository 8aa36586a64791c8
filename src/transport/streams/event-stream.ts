/**
 * The data of each `message` event in a whole `text/event-stream`. An event with no data, such as
 * a keep-alive, is left out.
 */
export function* eventData(text: string): Generator<string> {
  let type = '';
  let data: string[] = [];
  for (const [, line = ''] of `${text}\n\n`.matchAll(/([^\r\n]*)(?:\r\n?|\n)/g)) {
    if (line.startsWith('data:')) data.push(line.slice('data:'.length));
    else if (line.startsWith('event:')) type = line.slice('event:'.length).trim();
    else if (line === '') {
      const joined = data.join('\n').trim();
      if (joined !== '' && (type === '' || type === 'message')) yield joined;
      [type, data] = ['', []];
    }
  }
}
